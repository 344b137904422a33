add_languages('cpp', native: false)
bench_cc = meson.get_compiler('c')
bench_deps = [cnt_dep, dependency('benchmark')]
harness_args = strict_warnings + [
  '-DBENCH_COMPILER="@0@ @1@"'.format(bench_cc.get_id(), bench_cc.version()),
]

callees = []
callee_flags = {'library': [], 'static_tls': ['-DCNT_TLS_INITIAL_EXEC']}
if bench_cc.has_argument('-mtls-dialect=gnu2')
  callee_flags += {'descriptors': ['-mtls-dialect=gnu2']}
  bench_deps += declare_dependency(compile_args: '-DBENCH_DESCRIPTORS')
endif
foreach prefix, flags : callee_flags
  callees += shared_library('callee_' + prefix, 'callee.c',
    c_args: strict_warnings + flags + ['-DCNT_IMPLEMENTATION', '-DPREFIX=' + prefix],
    dependencies: cnt_dep,
    gnu_symbol_visibility: 'hidden')
endforeach

# Each peer is built if its library is there.
peer_sources = []
peer_deps = []
foreach source, package : {'peers/tbb.cc': 'tbb', 'peers/prometheus.cc': 'prometheus-cpp-core'}
  peer = dependency(package, required: false, include_type: 'system')
  if peer.found()
    peer_sources += source
    peer_deps += peer
  endif
endforeach
if meson.get_compiler('cpp').has_header_symbol('semaphore', 'std::binary_semaphore', args: '-std=c++20')
  peer_sources += 'peers/semaphore.cc'
endif

atomic_table = static_library('atomic_table', 'word_table.c',
  c_args: strict_warnings + ['-DSHARED_ATOMICS'],
  dependencies: cnt_dep)

shapes = files('shapes/lifetimes.c', 'shapes/caches.c', 'shapes/tenants.c')
stalls = files('shapes/preempted.c', 'shapes/stopped.c')
plain_shapes = static_library('plain_shapes', shapes, stalls,
  c_args: strict_warnings + ['-DPLAIN_DESIGN'])

# These are in both programs, and the rest only in the one that is timed.
counted = ['harness.cc', 'catalog.cc', 'library.c', 'sums.c', 'limits.c', shapes]
timed = [
  'baselines.c',
  'callee.c',
  'convoy.c',
  'export.c',
  'headline.c',
  'history.c',
  'latency.c',
  'local.c',
  'memory.c',
  'metrics.c',
  'pool_refusal.c',
  'processes.c',
  'realistic.c',
  'removal.c',
  'scale.c',
  'sqlite.c',
  'system.c',
  'tables.c',
  'tracking.c',
  'waiting.c',
  'word_table.c',
]

executable('bench', counted, timed, stalls, peer_sources,
  c_args: strict_warnings,
  cpp_args: harness_args,
  dependencies: bench_deps + peer_deps + [dependency('sqlite3')],
  link_with: callees,
  link_whole: [atomic_table, plain_shapes],
  override_options: peer_sources.contains('peers/semaphore.cc') ? ['cpp_std=c++20'] : [])

executable('events', counted, 'events.c',
  c_args: strict_warnings + ['-include', meson.current_source_dir() / 'hook.h'],
  cpp_args: harness_args + ['-DBENCH_EVENTS'],
  dependencies: bench_deps)
