add_languages('cpp', native: false)

unit_args = strict_warnings + ['-D_GNU_SOURCE']
if sanitizer != 'none'
  unit_args += '-DSANITIZED'
endif
unit_criterion = criterion_dep.partial_dependency(compile_args: true, includes: true)

# Each group of tests is compiled once, and linked to one or more builds of the library.
unit_groups = {
  'support': files('../support/check.c', '../support/crew.c'),
  'helpers': files('limiter.c', 'waiter.c'),
  'races': files(
    'linearizable.c',
    'barrier.c', 'histories.c', 'limits_model.c', 'limits_stress.c', 'shutdown.c', 'waiting.c',
    'waiting_model.c'),
  'turns': files('approx.c', 'limits.c', 'nesting.c', 'signal.c'),
  'others': files(
    'eventual.c', 'export.c', 'export_errors.c', 'extremes.c', 'histograms.c', 'interface.c',
    'linearizable_checks.c', 'overloads.cpp', 'regimes.c', 'registry.c', 'sloppy.c', 'striped.c',
    'sums.c'),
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
  unit_locales = custom_target('comma', output: 'comma.log',
    command: [find_program('locale.sh'), meson.current_build_dir() / 'comma'])
  unit_environment = {'CNT_TEST_LOCALES': meson.current_build_dir()}
endif

# A sanitized test is slow to start, so there the further builds run what a sanitizer adds most to.
unit_limits = sanitizer == 'none' ? ['races', 'turns'] : ['races']
unit_builds = {
  'default': {'flags': [], 'groups': ['races', 'turns', 'others']},
  'thefts': {'flags': ['-DFORCE_THEFTS'], 'groups': unit_limits},
  'debug': {
    'flags': ['-DFORCE_THEFTS', '-DCNT_DEBUG', '-DCOUNT_MEMORY'],
    'groups': unit_limits + 'debug',
    'suites': sanitizer == 'none' ? '*' : '@(debug|memory)',
  },
  'no-barrier': {
    'flags': ['-DFORCE_THEFTS', '-DCNT_NO_BARRIER'],
    'groups': unit_limits,
    'suites': '@(signal|quota|waiting|nesting|shutdown)',
  },
}
unit_implementations = {}
foreach build, recipe : unit_builds
  unit_implementations += {build: static_library('cnt-' + build, 'implementation.c',
    c_args: strict_warnings + recipe['flags'], dependencies: cnt_dep)}
  groups = [unit_objects['support'], unit_objects['helpers']]
  foreach group : recipe['groups']
    groups += unit_objects[group]
  endforeach
  program = executable('unit-' + build, link_whole: groups + unit_implementations[build],
    c_args: strict_warnings,
    dependencies: [cnt_dep, criterion_dep])
  test('unit-' + build, program, args: ['--filter', recipe.get('suites', '*') + '/*'],
    env: unit_environment, depends: unit_locales, suite: 'unit', timeout: 900)
  # A missing fence shows only while two threads really run at once, so this one also runs alone.
  if build == 'thefts' and sanitizer == 'none'
    test('unit-barrier', program, args: ['--filter', 'quota/a_theft_never_misses_*'],
      env: {'CNT_TEST_STRESS': '10'}, is_parallel: false, suite: 'unit', timeout: 300)
  endif
endforeach

if sanitizer == 'thread'
  test('race-canary', find_program('canary.sh'),
    args: executable('canary', 'canary.c', c_args: unit_args, link_whole: unit_objects['support'],
      dependencies: [cnt_dep, criterion_dep]),
    suite: 'unit', timeout: 300)
endif
