project(
  'pyfast',
  'c', 'cython',
  version: '0.2.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

install_subdir('src/pyfast', install_dir: py.get_install_dir(), install_tag: 'python-runtime')
subdir('src/_core')
