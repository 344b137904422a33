# The examples that put cnt into real programs. Each is tested if it was built.
program_parts = []
program_deps = []
program_scripts = []
program_env = {
  'EXAMPLES': examples_folder,
  'SANITIZER': sanitizer,
  'PYTHONPATH': meson.current_source_dir() / '..' / 'examples',
}

if example_sqlite_dep.found()
  program_parts += 'sqlite_heap.c'
  program_deps += example_sqlite_dep
  program_scripts += 'capped_sql'
else
  warning('The SQLite example and its tests are left out: libsqlite3 is missing.')
endif

if example_uv_dep.found()
  program_parts += 'loop_wait.c'
  program_deps += example_uv_dep
  program_scripts += 'echo_server'
else
  warning('The libuv example and its tests are left out: libuv is missing.')
endif

if heap_cap_built
  # Without the builtins, the compiler keeps every call to the allocator.
  heap_user = executable('heap_user', 'heap_user.c', dependencies: dependency('threads'),
    c_args: strict_warnings + ['-D_GNU_SOURCE', '-fno-builtin'])
  program_env += {'HEAP_USER': heap_user.full_path()}
  program_scripts += 'heap_cap'
endif

if program_parts.length() > 0
  test('program-parts',
    executable('program-parts', program_parts, '../support/check.c', '../support/crew.c',
      c_args: '-D_GNU_SOURCE', dependencies: [example_dep, criterion_dep, program_deps]),
    suite: 'programs', timeout: 900)
endif

foreach name : program_scripts
  test('program-' + name, find_program('python3'),
    args: ['-B', '-m', 'unittest', '-v', 'test_' + name], env: program_env,
    workdir: meson.current_source_dir(), suite: 'programs', timeout: 900)
endforeach
