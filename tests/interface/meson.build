test('interface-default',
  executable('interface-default', 'interface.c', 'overloads.cpp', 'owned.cpp', 'timeouts.cpp',
    'labels.cpp',
    c_args: test_args, cpp_args: test_args, link_whole: [support_checks, cnt_variants['default']],
    dependencies: [cnt_dep, criterion_dep]),
  suite: 'interface', timeout: 900)

test('interface-debug',
  executable('interface-debug', 'debug.c', c_args: test_args,
    link_whole: [support_checks, support_limiter, cnt_variants['debug']],
    dependencies: [cnt_dep, criterion_dep]),
  suite: 'interface', timeout: 900)
