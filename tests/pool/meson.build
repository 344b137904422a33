if host_machine.system() != 'linux'
  subdir_done()
endif

pool_sources = files('fixture.c', 'identity.c', 'kills.c', 'layout.c', 'pool.c')
# Single-stepping through a sanitizer's own code would take minutes.
if sanitizer == 'none'
  pool_sources += files('steps.c')
endif

test('pool',
  executable('pool', pool_sources, c_args: test_args,
    link_args: '-Wl,-z,now', # or each of hundreds of workers looks up its symbols again
    link_whole: [support_checks, support_workers],
    link_with: static_library('pool-cnt', 'implementation.c', c_args: strict_warnings,
      dependencies: [cnt_dep, criterion_headers]),
    dependencies: [cnt_dep, criterion_dep]),
  suite: 'pool', timeout: 900)
