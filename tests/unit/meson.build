add_languages('cpp', native: false)

unit_args = strict_warnings + ['-D_GNU_SOURCE']
if sanitizer != 'none'
  unit_args += '-DSANITIZED'
endif
unit_criterion = criterion_dep.partial_dependency(compile_args: true, includes: true)

# Each group of tests is compiled once, and linked to one or more builds of the library.
unit_groups = {
  'support': files('../support/check.c', '../support/crew.c'),
  'limits': files(
    'limiter.c', 'linearizable.c', 'waiter.c',
    'approx.c', 'barrier.c', 'histories.c', 'limits.c', 'limits_model.c', 'limits_stress.c',
    'nesting.c', 'shutdown.c', 'signal.c', 'waiting.c'),
  'others': files(
    'eventual.c', 'export.c', 'export_errors.c', 'extremes.c', 'histograms.c', 'interface.c',
    'linearizable_checks.c', 'overloads.cpp', 'registry.c', 'sloppy.c', 'striped.c', 'sums.c'),
  'debug': files('debug.c', 'memory.c'),
}
unit_objects = {}
foreach group, sources : unit_groups
  unit_objects += {group: static_library('unit-' + group, sources,
    c_args: unit_args, cpp_args: unit_args, dependencies: [cnt_dep, unit_criterion])}
endforeach

unit_environment = {}
unit_locales = []
if find_program('localedef', required: false).found()
  unit_locales = custom_target('comma', output: 'comma',
    command: [find_program('locale.sh'), meson.current_build_dir() / 'comma'])
  unit_environment = {'CNT_TEST_LOCALES': meson.current_build_dir()}
endif

unit_builds = {
  'default': {'flags': [], 'groups': ['others']},
  'thefts': {'flags': ['-DFORCE_THEFTS']},
  'debug': {'flags': ['-DFORCE_THEFTS', '-DCNT_DEBUG', '-DCOUNT_MEMORY'], 'groups': ['debug']},
  'no-barrier': {'flags': ['-DFORCE_THEFTS', '-DCNT_NO_BARRIER']},
}
foreach build, recipe : unit_builds
  groups = []
  foreach group : ['support', 'limits'] + recipe.get('groups', [])
    groups += unit_objects[group]
  endforeach
  test('unit-' + build,
    executable('unit-' + build, 'implementation.c', c_args: strict_warnings + recipe['flags'],
      link_whole: groups, dependencies: [cnt_dep, criterion_dep]),
    env: unit_environment, depends: unit_locales, suite: 'unit', timeout: 900)
endforeach

if sanitizer == 'thread'
  test('race-canary', find_program('canary.sh'),
    args: executable('canary', 'canary.c', c_args: unit_args, link_whole: unit_objects['support'],
      dependencies: [cnt_dep, criterion_dep]),
    suite: 'unit', timeout: 300)
endif
