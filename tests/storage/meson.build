# These tests lean on /proc, and on the dynamic linker of glibc.
if host_machine.system() != 'linux' or not meson.get_compiler('c').has_function('dlmopen',
    dependencies: dependency('dl'))
  subdir_done()
endif

storage_args = strict_warnings + ['-D_GNU_SOURCE'] + (sanitizer == 'none' ? [] : ['-DSANITIZED'])
# One object is both the program's copy of cnt and the plug-in's.
storage_copy = static_library('storage-copy', 'copy.c', c_args: storage_args,
  dependencies: cnt_dep, override_options: ['optimization=1'])
storage_plugin = shared_module('storage-plugin', link_whole: storage_copy, dependencies: cnt_dep)

test('storage',
  executable('storage', 'bounds.c', 'copies.c', 'ending.c', 'space.c',
    c_args: storage_args, link_whole: [storage_copy, unit_objects['support']],
    dependencies: [cnt_dep, criterion_dep, dependency('dl')]),
  env: {
    'PLUGIN': storage_plugin.full_path(),
    # Their guess at the extent of a plug-in's TLS can read a wild size.
    'ASAN_OPTIONS': 'intercept_tls_get_addr=0',
    'TSAN_OPTIONS': 'intercept_tls_get_addr=0',
  },
  depends: storage_plugin, suite: 'storage', timeout: 600)
