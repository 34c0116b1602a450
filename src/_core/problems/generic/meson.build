foreach name : [
  'composite', 'dual_steps', 'forms', 'function', 'gradient_steps', 'penalties', 'quadratics',
]
  extensions += {'problems/generic' / name: ['problems/generic/kernels']}
endforeach
