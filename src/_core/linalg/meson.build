extensions += {
  'linalg/blas': [],
  'linalg/cholesky': [],
  'linalg/conjugate_gradients': [],
  'linalg/ldl/factor': ['linalg/ldl/panels'],
  'linalg/ldl/supernodes': [],
  'linalg/operators': [],
  'linalg/shifted': [],
  'linalg/vector': ['linalg/vector'],
}
