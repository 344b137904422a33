storage_bursts = static_library('storage-bursts', 'bursts.c', kwargs: test_library)
storage_folding = static_library('storage-folding', 'folding.c', kwargs: test_library)
storage_stopped = static_library('storage-stopped', 'stopped_folds.c',
  kwargs: test_library + {'c_args': test_args + stepped_args})

# For each variant of the implementation, its own sources and the libraries of tests that it runs.
foreach variant, parts : {
  'default': [['footprint.c', 'forks.c', 'runtime.c'], [storage_folding]],
  'debug': [['memory.c'], [storage_folding]],
  'counted': [['shortage.c', 'soak.c'], [storage_folding]],
  'stepped': [[], [storage_stopped, support_puppet]],
}
  test('storage-' + variant,
    executable('storage-' + variant, parts[0], c_args: test_args,
      link_whole: parts[1] + [storage_bursts, support_checks, support_limiter,
        cnt_variants[variant]],
      dependencies: [cnt_dep, criterion_dep]),
    suite: 'storage', timeout: 900)
endforeach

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
