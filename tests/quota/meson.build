# Each group of tests is compiled once, and linked to builds of the library from ../unit.
quota_groups = {
  'helpers': files('cost.c', 'ticket.c', 'usage.c'),
  'races': files('async_races.c', 'model.c', 'predictions.c', 'stress.c'),
  'forks': files('forks.c'),
  'turns': files('amounts.c', 'forcing.c', 'tracking.c'),
  'async': files('async.c'),
  'shipped': files(
    'cost_of_history.c', 'cost_of_idlers.c', 'cost_of_refusals.c', 'cost_of_waiters.c', 'misuse.c'),
  'reports': files('reports.c'),
}
quota_objects = {}
foreach group, sources : quota_groups
  quota_objects += {group: static_library('quota-' + group, sources, c_args: unit_args,
    include_directories: '../unit', dependencies: [cnt_dep, unit_criterion],
    build_by_default: false)}
endforeach

# CNT_DEBUG counts units apart from the books, and a fork can come between the two.
quota_builds = {
  'default': ['races', 'forks', 'turns', 'async', 'shipped'],
  'thefts': ['races', 'forks', 'turns', 'async'],
  'debug': ['races', 'turns', 'async', 'reports'],
}
# A sanitized test is slow to start, so there only those run that the sanitizer adds most to.
if sanitizer == 'thread'
  quota_builds = {'default': ['races'], 'thefts': ['races', 'forks']}
elif sanitizer != 'none'
  quota_builds = {'default': ['races', 'forks', 'async'], 'thefts': ['races']}
endif
foreach build, groups : quota_builds
  objects = [unit_implementations[build], unit_objects['support'], unit_objects['helpers']]
  foreach group : ['helpers'] + groups
    objects += quota_objects[group]
  endforeach
  test('quota-' + build,
    executable('quota-' + build, link_whole: objects, dependencies: [cnt_dep, criterion_dep]),
    suite: 'quota', timeout: 900)
endforeach
