foreach name : [
  'composite', 'dual_steps', 'forms', 'function', 'gradient_steps', 'linear_maps', 'penalties',
  'quadratics', 'shifted_systems',
]
  extensions += {'problems/generic' / name: ['problems/generic/kernels']}
endforeach
