foreach name : [
  'rows', 'kkt', 'program', 'certificate', 'polish', 'phase',
  'admm', 'interior_point', 'paper_forms', 'sensing', 'support', 'basis_pursuit',
]
  extensions += {'problems/qp' / name: []}
endforeach
