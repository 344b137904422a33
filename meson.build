project('cnt', 'c',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>=0.63',
  default_options: ['c_std=c11', 'cpp_std=c++17', 'warning_level=3', 'buildtype=debugoptimized'])

cnt_dep = declare_dependency(
  include_directories: include_directories('.'),
  dependencies: dependency('threads'),
  version: meson.project_version())
meson.override_dependency('cnt', cnt_dep)

if not meson.is_subproject()
  install_headers('cnt.h')
endif

strict_warnings = ['-Wconversion', '-Wshadow']

if get_option('examples') or get_option('tests')
  subdir('docs/examples')
endif
if get_option('tests')
  subdir('tests')
endif
if get_option('benchmarks')
  subdir('bench')
endif
