metrics_libm = meson.get_compiler('c').find_library('m', required: false)

metrics_environment = {}
metrics_locales = []
if find_program('localedef', required: false).found()
  metrics_locales = custom_target('comma', output: 'comma.log',
    command: [find_program('locale.sh'), meson.current_build_dir() / 'comma'])
  metrics_environment = {'CNT_TEST_LOCALES': meson.current_build_dir()}
endif

# These need no more than the public calls.
metrics_plain = static_library('metrics-plain', 'export.c', 'export_errors.c', 'histograms.c',
  kwargs: test_library)
test('metrics-default',
  executable('metrics-default', 'extremes.c', c_args: test_args,
    link_whole: [metrics_plain, support_checks, cnt_variants['default']],
    dependencies: [cnt_dep, criterion_dep]),
  env: metrics_environment, depends: metrics_locales, suite: 'metrics', timeout: 900)

# These need library.c, whose allocator is watched and can be made to fail.
metrics_args = strict_warnings + ['-D_GNU_SOURCE']
metrics_deps = [cnt_dep, criterion_headers]
metrics_tests = static_library('metrics-tests', 'text.c',
  'families.c', 'hosts.c', 'loghist.c', 'numbers.c', 'overloads.cpp', 'registry.c', 'scrapes.c',
  'sources.c',
  c_args: metrics_args, cpp_args: metrics_args, dependencies: metrics_deps,
  override_options: ['optimization=0'])

metrics_copy = shared_library('metrics-copy', 'copy.c', c_args: strict_warnings,
  dependencies: cnt_dep, override_options: ['optimization=0', 'b_lundef=false'])

test('metrics-watched',
  executable('metrics-watched', 'library.c', 'copies.c', c_args: metrics_args,
    link_whole: [metrics_tests, support_checks], link_with: metrics_copy,
    dependencies: [cnt_dep, criterion_dep, metrics_libm], override_options: ['optimization=1']),
  suite: 'metrics', timeout: 600)

# Both kinds again, against a library that is compiled with -ffast-math and CNT_DEBUG. The tests
# themselves still need their NaNs.
if sanitizer == 'none'
  fast_math = static_library('metrics-fast-math', 'library.c', dependencies: metrics_deps,
    c_args: metrics_args + ['-ffast-math', '-DCNT_DEBUG'], override_options: ['optimization=1'])
  test('metrics-fast-math',
    executable('metrics-fast-math', 'misuse.c', c_args: metrics_args, link_args: '-ffast-math',
      link_whole: [metrics_plain, metrics_tests, support_checks, fast_math],
      dependencies: [cnt_dep, criterion_dep, metrics_libm], override_options: ['optimization=0']),
    suite: 'metrics', timeout: 600)
endif
