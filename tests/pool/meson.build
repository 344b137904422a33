if host_machine.system() != 'linux'
  subdir_done()
endif

pool_sources = files('forks.c', 'identity.c', 'kills.c', 'layout.c', 'pool.c', 'refusals.c')
# Single-stepping through a sanitizer's own code would take minutes.
if sanitizer == 'none'
  pool_sources += files('steps.c')
endif

pool_fixture = static_library('pool-fixture', 'fixture.c', kwargs: test_library)

foreach name, program : {
  'pool': {'sources': pool_sources, 'cnt_args': [], 'link_args': ['-Wl,--wrap=syscall']},
  'pool-stepped': {'sources': files('opens.c'), 'cnt_args': stepped_args, 'link_args': []},
}
  test(name,
    executable(name, program['sources'], c_args: test_args,
      # Without -z now, each of hundreds of workers looks up its symbols again.
      link_args: program['link_args'] + ['-Wl,-z,now'],
      link_whole: [pool_fixture, support_checks, support_workers],
      link_with: static_library(name + '-cnt', 'implementation.c',
        c_args: strict_warnings + program['cnt_args'], dependencies: [cnt_dep, criterion_headers]),
      dependencies: [cnt_dep, criterion_dep]),
    suite: 'pool', timeout: 900)
endforeach
