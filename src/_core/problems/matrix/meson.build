extensions += {
  'problems/matrix/blocks': [],
  'problems/matrix/columns': ['problems/matrix/kernels'],
  'problems/matrix/likelihood_admm': [],
  'problems/matrix/likelihood_ama': [],
  'problems/matrix/projection': ['problems/matrix/kernels'],
  'problems/matrix/pursuit': ['problems/matrix/kernels'],
  'problems/matrix/spectrum': ['problems/matrix/kernels'],
}
