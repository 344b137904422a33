add_languages('cpp', native: false)

metrics_args = strict_warnings + ['-D_GNU_SOURCE']
metrics_deps = [cnt_dep, criterion_dep.partial_dependency(compile_args: true, includes: true)]
metrics_libm = meson.get_compiler('c').find_library('m', required: false)

metrics_tests = static_library('metrics-tests',
  '../support/check.c', '../support/crew.c', 'text.c',
  'families.c', 'hosts.c', 'loghist.c', 'numbers.c', 'overloads.cpp', 'registry.c', 'scrapes.c',
  'sources.c',
  c_args: metrics_args, cpp_args: metrics_args, dependencies: metrics_deps,
  override_options: ['optimization=0'])

metrics_copy = shared_library('metrics-copy', 'copy.c', c_args: strict_warnings,
  dependencies: cnt_dep, override_options: ['optimization=0', 'b_lundef=false'])

test('metrics',
  executable('metrics', 'library.c', 'copies.c', c_args: metrics_args, link_whole: metrics_tests,
    link_with: metrics_copy, dependencies: [cnt_dep, criterion_dep, metrics_libm],
    override_options: ['optimization=1']),
  suite: 'metrics', timeout: 600)

# The same again, with the unit tests that touch floating point, against a library that is compiled
# with -ffast-math and CNT_DEBUG. The tests themselves still need their NaNs.
if sanitizer == 'none'
  fast_math = static_library('metrics-fast-math', 'library.c', dependencies: metrics_deps,
    c_args: metrics_args + ['-ffast-math', '-DCNT_DEBUG'], override_options: ['optimization=1'])
  test('metrics-fast-math',
    executable('metrics-fast-math', 'misuse.c',
      '../unit/export.c', '../unit/export_errors.c', '../unit/histograms.c',
      c_args: metrics_args, link_args: '-ffast-math', link_whole: [metrics_tests, fast_math],
      dependencies: [cnt_dep, criterion_dep, metrics_libm], override_options: ['optimization=0']),
    suite: 'metrics', timeout: 600)
endif
