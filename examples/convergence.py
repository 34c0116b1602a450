"""How fast the textbook iterations and the tuned method close the lasso's duality gap."""

from sklearn.datasets import load_diabetes

from pyfast import LassoADMM, plot_convergence

X, y = load_diabetes(return_X_y=True)
choices = [("admm", None), ("admm", "restart"), ("admm", "anderson"), ("auto", "auto")]
fits = [
    LassoADMM(0.01, tol=1e-10, method=method, acceleration=acceleration).fit(X, y)
    for method, acceleration in choices
]
for fit in fits:
    print(fit.result_)
plot_convergence(fits).figure.savefig("convergence.png", dpi=90)
