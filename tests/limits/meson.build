# Each group of tests is compiled once, and linked to one or more variants of the implementation.
limits_sources = {
  'helpers': files('cost.c', 'forking.c', 'ticket.c', 'usage.c', 'waiter.c'),
  'races': files(
    'barrier.c', 'histories.c', 'limits_model.c', 'limits_stress.c', 'shutdown.c', 'waiting.c',
    'waiting_model.c'),
  'turns': files('approx.c', 'initialisers.c', 'limits.c', 'nesting.c', 'signal.c'),
  'tree-races': files('async_races.c', 'predictions.c', 'tree_stress.c'),
  'tree-turns': files('amounts.c', 'forcing.c', 'tracking.c'),
  'async': files('async.c', 'destroying.c', 'transfers.c'),
  'barging': files('barging.c'),
  'forks': files('forks.c'),
  'costs': files(
    'cost_of_history.c', 'cost_of_idlers.c', 'cost_of_refusals.c', 'cost_of_waiters.c', 'misuse.c'),
  'shipped': files('linearizable_checks.c', 'regimes.c'),
  'reports': files('reports.c'),
}
limits_groups = {}
foreach group, sources : limits_sources
  limits_groups += {group: static_library('limits-' + group, sources, kwargs: test_library)}
endforeach
limits_groups += {'puppet': support_puppet}
# These stop a thread within the header's inline code too.
limits_groups += {'stopped': static_library('limits-stopped', 'stopped_charges.c',
  'stopped_holders.c', 'stopped_limits.c', 'stopped_thieves.c',
  kwargs: test_library + {'c_args': test_args + stepped_args})}

# CNT_DEBUG counts units apart from the ledger, and a fork can come between the two.
# A sanitized test is slow to start, so there only those run that the sanitizer adds most to.
if sanitizer == 'none'
  limits_common = ['races', 'turns', 'tree-races', 'tree-turns', 'async', 'barging']
  limits_runs = {
    'default': limits_common + ['forks', 'costs', 'shipped'],
    'thefts': limits_common + ['forks'],
    'debug': limits_common + ['reports'],
    'no-barrier': ['races', 'turns'],
  }
else
  limits_runs = {
    'default': ['races', 'turns', 'tree-races', 'shipped', 'barging'] +
      (sanitizer == 'thread' ? [] : ['forks', 'async']),
    'thefts': ['races', 'tree-races'] + (sanitizer == 'thread' ? ['forks'] : []),
    'no-barrier': ['races'],
  }
endif
limits_runs += {'stepped': ['puppet', 'stopped']}
if sanitizer == 'none'
  limits_runs += {'stepped-no-barrier': ['puppet', 'stopped']}
endif
limits_filters = {
  'no-barrier': '@(signal|quota|waiting|nesting|shutdown)/*',
  'stepped-no-barrier': 'stopped_charges/*',
}

foreach variant, groups : limits_runs
  objects = [support_checks, support_limiter, support_models, cnt_variants[variant]]
  foreach group : ['helpers'] + groups
    objects += limits_groups[group]
  endforeach
  program = executable('limits-' + variant, link_whole: objects, c_args: strict_warnings,
    dependencies: [cnt_dep, criterion_dep])
  test('limits-' + variant, program, args: ['--filter', limits_filters.get(variant, '*/*')],
    suite: 'limits', timeout: 900)
  # A missing fence shows only while two threads really run at once, so this one also runs alone.
  if variant == 'thefts' and sanitizer == 'none'
    test('limits-barrier', program, args: ['--filter', 'quota/a_theft_never_misses_*'],
      env: {'CNT_TEST_STRESS': '10'}, is_parallel: false, suite: 'limits', timeout: 300)
  endif
endforeach
