foreach name : ['function', 'methods']
  extensions += {'problems/generic' / name: ['problems/generic/kernels']}
endforeach
