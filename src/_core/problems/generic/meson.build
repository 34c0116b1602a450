extensions += {
  'problems/generic/composite': [],
  'problems/generic/dual_steps': [],
  'problems/generic/forms': [],
  'problems/generic/function': [],
  'problems/generic/gradient_steps': [],
  'problems/generic/linear_maps': ['problems/generic/kernels'],
  'problems/generic/penalties': ['problems/generic/kernels'],
  'problems/generic/quadratics': [],
  'problems/generic/shifted_systems': [],
}
