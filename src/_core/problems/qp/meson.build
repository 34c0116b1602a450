foreach name : [
  'rows', 'kkt', 'program', 'certificate', 'polish', 'phase',
  'admm', 'interior_point', 'paper_forms',
]
  extensions += {'problems/qp' / name: []}
endforeach
