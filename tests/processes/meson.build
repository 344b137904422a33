if host_machine.system() == 'linux'
  process_sources = files('pool.c', 'layout.c', 'kills.c', 'identity.c', 'striped.c', 'fixture.c',
    'workers.c', '../support/check.c', '../support/crew.c')
  process_args = strict_warnings + ['-D_GNU_SOURCE']
  # Single-stepping through a sanitizer's own code would take minutes.
  if sanitizer == 'none'
    process_sources += files('steps.c')
  else
    process_args += '-DSANITIZED'
  endif

  process_tests = executable('processes', process_sources,
    c_args: process_args, export_dynamic: true,
    link_with: static_library('processes-cnt', 'implementation.c',
      c_args: strict_warnings,
      dependencies: [cnt_dep, criterion_dep.partial_dependency(compile_args: true, includes: true)]),
    dependencies: [cnt_dep, criterion_dep, dependency('dl')])
  process_plugin = shared_module('processes-plugin', 'plugin.c',
    c_args: strict_warnings, dependencies: cnt_dep)
  process_env = {'CNT_TEST_PLUGIN': process_plugin.full_path()}

  test('processes', process_tests,
    env: process_env, depends: process_plugin, suite: 'processes', timeout: 900)
  test('processes-without-rseq', process_tests, args: ['--filter', 'shared_sum/*'],
    env: process_env + {'GLIBC_TUNABLES': 'glibc.pthread.rseq=0'},
    depends: process_plugin, suite: 'processes', timeout: 900)

  test('example-prefork', find_program('python3'),
    args: ['-B', '-m', 'unittest', '-v', 'test_prefork'],
    env: {
      'EXAMPLES': examples_folder,
      'SANITIZER': sanitizer,
      'PYTHONPATH': meson.project_source_root() / 'tests' / 'examples',
    },
    depends: prefork, workdir: meson.current_source_dir(), suite: 'examples', timeout: 900)
endif
