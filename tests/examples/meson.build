test('example-parts',
  executable('example-parts',
    'bounded_queue.c', 'budget_alloc.c', 'device.c', 'word_table.c',
    '../support/check.c', '../support/crew.c',
    c_args: '-D_GNU_SOURCE', dependencies: [example_dep, criterion_dep]),
  suite: 'examples', timeout: 900)

example_tests = ['scan', 'small_programs']
if microhttpd_dep.found()
  example_tests += 'service'
  if sanitizer == 'none'
    example_tests += 'prometheus'
  endif
else
  warning('The HTTP service and its tests are left out: libmicrohttpd is missing.')
endif

foreach name : example_tests
  test('example-' + name, find_program('python3'),
    args: ['-B', '-m', 'unittest', '-v', 'test_' + name],
    env: {'EXAMPLES': examples_folder, 'SANITIZER': sanitizer},
    workdir: meson.current_source_dir(), suite: 'examples', timeout: 900)
endforeach
