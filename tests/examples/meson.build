# Each example is tested if it was built: its reusable parts in Criterion, and the whole in Python.
example_parts = files('bounded_queue.c', 'budget_alloc.c', 'device.c', 'metrics_json.c',
  'shared_hist.c', 'word_table.c')
example_part_deps = [example_dep, criterion_dep]
example_scripts = ['scan', 'small_programs']
example_programs = []
example_env = {'EXAMPLES': examples_folder, 'SANITIZER': sanitizer}

if microhttpd_dep.found()
  example_scripts += 'service'
  if sanitizer == 'none'
    example_scripts += 'prometheus'
  endif
else
  warning('The HTTP service, the pre-forking server and their tests are left out: libmicrohttpd is missing.')
endif

if example_sqlite_dep.found()
  example_parts += files('sqlite_heap.c')
  example_part_deps += example_sqlite_dep
  example_scripts += 'capped_sql'
else
  warning('The SQLite example and its tests are left out: libsqlite3 is missing.')
endif

if example_uv_dep.found()
  example_parts += files('loop_wait.c')
  example_part_deps += example_uv_dep
  example_scripts += 'echo_server'
else
  warning('The libuv example and its tests are left out: libuv is missing.')
endif

if heap_cap_built
  # Without the builtins, the compiler keeps every call to the allocator.
  heap_user = executable('heap_user', 'heap_user.c', dependencies: dependency('threads'),
    c_args: strict_warnings + ['-D_GNU_SOURCE', '-fno-builtin'])
  example_env += {'HEAP_USER': heap_user.full_path()}
  example_programs += heap_user
  example_scripts += ['heap_cap', 'heap_cap_allocators']
  subdir('heap_cap')
endif

if prefork_built
  example_programs += prefork
  example_scripts += 'prefork'
endif

# It compiles its own program, with debugging information and no sanitizer.
if not find_program('gdb', required: false).found()
  warning('The tests of the pretty-printer are left out: gdb is missing.')
elif host_machine.system() == 'linux' and sanitizer == 'none'
  example_scripts += 'gdb'
endif

test('example-parts',
  executable('example-parts', example_parts, c_args: '-D_GNU_SOURCE', link_whole: support_checks,
    dependencies: example_part_deps),
  suite: 'examples', timeout: 900)

foreach name : example_scripts
  test('example-' + name, find_program('python3'),
    args: ['-B', '-m', 'unittest', '-v', 'test_' + name], env: example_env, depends: example_programs,
    workdir: meson.current_source_dir(), suite: 'examples', timeout: 900)
endforeach

subdir('lease')
