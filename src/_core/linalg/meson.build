extensions += {
  'linalg/blas': [],
  'linalg/cholesky': ['linalg/ldl/panels'],
  'linalg/conjugate_gradients': [],
  'linalg/ldl/factor': ['linalg/ldl/panels'],
  'linalg/ldl/supernodes': [],
  'linalg/operators': [],
  'linalg/shifted': [],
  'linalg/vector': ['linalg/vector'],
}
