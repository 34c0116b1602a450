cc = meson.get_compiler('c')
libraries = [cc.find_library('m', required: false), dependency('threads')]
headers = include_directories('.')

# Every extension module, with the kernel sets that it links.
extensions = {
  'driver': [],
  'kernels': ['simd/operators'],
  'memory': [],
  'monitor': [],
  'problem': [],
  'proximal_gradient': [],
  'runtime': [],
}
subdir('accelerators')
subdir('linalg')
foreach family : [
  'basis_pursuit', 'generic', 'graphical_lasso', 'imaging', 'linear', 'qp', 'robust_pca',
]
  subdir('problems' / family)
endforeach

# A kernel set is one C source, built for every instruction set and precision: see simd/variant.h.
instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  add_project_arguments('-DPF_X86_VARIANTS', language: 'c')
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mfma',
               '-mprefer-vector-width=512'],
  }
endif
# These let square roots and comparisons vectorise, and change no floating-point mode.
vectorise = cc.get_supported_arguments(
  '-fno-math-errno', '-fno-trapping-math', '-ffp-contract=fast', '-fopenmp-simd',
)

kernel_sets = {}
foreach _, sources : extensions
  foreach source : sources
    if source in kernel_sets
      continue
    endif
    variants = []
    foreach isa, flags : instruction_sets
      foreach bits : ['32', '64']
        variants += static_library(
          '_'.join(source.underscorify(), isa, bits),
          source + '.c',
          c_args: flags + vectorise + ['-DPF_ISA=' + isa, '-DPF_BITS=' + bits],
          include_directories: headers,
          dependencies: libraries,
          gnu_symbol_visibility: 'hidden',
        )
      endforeach
    endforeach
    kernel_sets += {source: variants}
  endforeach
endforeach

declarations = meson.current_build_dir() / 'include'
run_command(
  py, files('../../tools/forward_declarations.py'), meson.current_source_dir(), declarations,
  check: true,
)

# Memoryview support is compiled once and shared, which halves the build's time and size.
shared_module = 'pyfast._core._cyutility'
py.extension_module(
  '_cyutility',
  custom_target(
    output: '_cyutility.c',
    command: meson.get_compiler('cython').cmd_array() + ['-3', '--generate-shared=@OUTPUT@'],
  ),
  subdir: 'pyfast/_core',
  install: true,
)

directives = ','.join(
  'boundscheck=' + get_option('boundscheck').to_string('True', 'False'),
  'initializedcheck=' + get_option('boundscheck').to_string('True', 'False'),
  'wraparound=False',
  'cdivision=True',
  'cpow=True',
  'auto_pickle=False',
  'binding=False',  # Introspection of compiled functions would be a third of the generated C.
)
fs = import('fs')
foreach path, sources : extensions
  linked = []
  foreach source : sources
    linked += kernel_sets[source]
  endforeach
  py.extension_module(
    fs.name(path),
    [path + '.pyx'] + (path == 'runtime' ? ['thread_pool.c'] : []),
    cython_args: [
      '--module-name', 'pyfast._core.' + path.replace('/', '.'),
      '--shared', shared_module,
      '-I', declarations,
      '-X', directives,
    ],
    include_directories: headers,
    dependencies: libraries,
    link_with: linked,
    override_options: ['optimization=2'],
    subdir: fs.parent('pyfast/_core' / path),
    install: true,
  )
endforeach
