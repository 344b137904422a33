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
metrics_tests = static_library('metrics-tests', 'child.c', 'text.c',
  'collectors.c', 'families.c', 'hosts.c', 'intervals.c', 'loghist.c', 'numbers.c', 'overloads.cpp',
  'registry.c', 'removal.c', 'scrapes.c', 'sized_values.c', 'sources.c', 'visits.c',
  c_args: metrics_args, cpp_args: metrics_args, dependencies: metrics_deps,
  override_options: ['optimization=0'])

metrics_copy = shared_library('metrics-copy', 'copy.c', c_args: strict_warnings,
  dependencies: cnt_dep, override_options: ['optimization=0', 'b_lundef=false'])

test('metrics-watched',
  executable('metrics-watched', 'library.c', 'churn.c', 'copies.c', 'many_tables.c',
    c_args: test_args,
    link_whole: [metrics_tests, support_checks], link_with: metrics_copy,
    dependencies: [cnt_dep, criterion_dep, metrics_libm], override_options: ['optimization=1']),
  suite: 'metrics', timeout: 600)

test('metrics-stepped',
  executable('metrics-stepped', 'stopped_intervals.c', 'stopped_removals.c',
    c_args: test_args + stepped_args,
    link_whole: [support_checks, support_puppet, cnt_variants['stepped']],
    dependencies: [cnt_dep, criterion_dep]),
  suite: 'metrics', timeout: 600)

# The first two kinds again, against a library that is compiled with -ffast-math and CNT_DEBUG.
# The tests themselves still need their NaNs.
if sanitizer == 'none'
  fast_math = static_library('metrics-fast-math', 'library.c', dependencies: metrics_deps,
    c_args: metrics_args + ['-ffast-math', '-DCNT_DEBUG'], override_options: ['optimization=1'])
  test('metrics-fast-math',
    executable('metrics-fast-math', 'misuse.c', c_args: metrics_args, link_args: '-ffast-math',
      link_whole: [metrics_plain, metrics_tests, support_checks, fast_math],
      dependencies: [cnt_dep, criterion_dep, metrics_libm], override_options: ['optimization=0']),
    suite: 'metrics', timeout: 600)
endif
