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
    link_args: '-Wl,-z,now', # or each of hundreds of workers looks up its symbols again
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

  if sanitizer == 'none' and host_machine.cpu_family() == 'x86_64' and meson.get_compiler(
      'c').has_function('gnu_get_libc_version', args: '-static')
    test('processes-static-host',
      # The linker warns of any dlopen in a static program.
      executable('processes-static-host', 'static_host.c', c_args: strict_warnings,
        link_args: '-static', override_options: ['werror=false'], dependencies: cnt_dep),
      args: shared_module('processes-whole-plugin', 'plugin.c',
        c_args: strict_warnings + ['-DCNT_IMPLEMENTATION', '-O0'], dependencies: cnt_dep),
      suite: 'processes')
  endif

  test('example-prefork', find_program('python3'),
    args: ['-B', '-m', 'unittest', '-v', 'test_prefork'],
    env: {
      'EXAMPLES': examples_folder,
      'SANITIZER': sanitizer,
      'PYTHONPATH': meson.project_source_root() / 'tests' / 'examples',
    },
    depends: prefork, workdir: meson.current_source_dir(), suite: 'examples', timeout: 900)
endif
