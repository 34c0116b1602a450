foreach name : ['method', 'admm', 'active_set', 'interior_point']
  extensions += {'problems/qp' / name: []}
endforeach
extensions += {'problems/qp/program': ['problems/qp/weigh']}
