foreach name : [
  'rows', 'supernodes', 'kkt', 'program', 'certificate', 'polish', 'phase',
  'admm', 'interior_point', 'paper_forms', 'sensing', 'support', 'basis_pursuit',
]
  extensions += {'problems/qp' / name: []}
endforeach
extensions += {'problems/qp/ldl': ['problems/qp/panels']}
