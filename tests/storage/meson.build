test('storage-default',
  executable('storage-default', 'runtime.c', c_args: test_args,
    link_whole: [support_checks, cnt_variants['default']], dependencies: [cnt_dep, criterion_dep]),
  suite: 'storage', timeout: 900)

test('storage-debug',
  executable('storage-debug', 'memory.c', c_args: test_args,
    link_whole: [support_checks, support_limiter, cnt_variants['debug']],
    dependencies: [cnt_dep, criterion_dep]),
  suite: 'storage', timeout: 900)

# The other tests lean on /proc, and on the dynamic linker of glibc.
if host_machine.system() != 'linux' or not meson.get_compiler('c').has_function('dlmopen',
    dependencies: dependency('dl'))
  subdir_done()
endif

# One object is both the program's copy of cnt and the plug-in's.
storage_copy = static_library('storage-copy', 'copy.c', c_args: test_args,
  dependencies: cnt_dep, override_options: ['optimization=1'])
storage_plugin = shared_module('storage-plugin', link_whole: storage_copy, dependencies: cnt_dep)

test('storage-copies',
  executable('storage-copies', 'bounds.c', 'copies.c', 'ending.c', 'space.c',
    c_args: test_args, link_whole: [storage_copy, support_checks],
    dependencies: [cnt_dep, criterion_dep, dependency('dl')]),
  env: {
    'PLUGIN': storage_plugin.full_path(),
    # Their guess at the extent of a plug-in's TLS can read a wild size.
    'ASAN_OPTIONS': 'intercept_tls_get_addr=0',
    'TSAN_OPTIONS': 'intercept_tls_get_addr=0',
  },
  depends: storage_plugin, suite: 'storage', timeout: 600)
