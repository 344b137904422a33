project('cnt', 'c',
  version: '0.3.0',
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

  thread_flags = host_machine.system() == 'windows' ? [] : ['-pthread']
  import('pkgconfig').generate(
    name: 'cnt',
    description: 'Scalable counters and limits for C11, in one header',
    extra_cflags: thread_flags,
    libraries: thread_flags,
    install_dir: get_option('datadir') / 'pkgconfig')

  # From templates, because Meson's cmake module would need CMake at every setup.
  cmakedir = get_option('datadir') / 'cmake' / 'cnt'
  foreach name : ['cnt-config.cmake', 'cnt-config-version.cmake']
    configure_file(
      input: '.package' / name + '.in',
      output: name,
      format: 'cmake@',
      configuration: {
        'version': meson.project_version(),
        'cmakedir': get_option('prefix') / cmakedir,
        'includedir': get_option('prefix') / get_option('includedir'),
      },
      install_dir: cmakedir)
  endforeach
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
