# These tests lean on glibc, the GNU linker and /proc.
host_cc = meson.get_compiler('c')
if host_machine.system() != 'linux' or not host_cc.has_function('gnu_get_libc_version')
  subdir_done()
endif

# Optimising is most of the build's time, so it is kept for the files that count.
host_args = strict_warnings + ['-D_GNU_SOURCE', '-O0']
# Without restartable sequences, cnt_striped makes a call that the tests can fail.
host_env = {'GLIBC_TUNABLES': 'glibc.pthread.rseq=0'}
if sanitizer != 'none'
  host_args += '-DSANITIZED'
  # With glibc 2.25 and later, their guess at the extent of a plug-in's TLS can read a wild size.
  host_env += {
    'ASAN_OPTIONS': 'intercept_tls_get_addr=0',
    'TSAN_OPTIONS': 'intercept_tls_get_addr=0',
  }
endif
if sanitizer == 'thread'
  host_args += '-DTHREAD_SANITIZER'
endif
host_deps = [cnt_dep, dependency('dl'), criterion_headers]

# Each part is compiled once: name, then sources and extra arguments.
host_recipes = {
  'support': [['../support/check.c', '../support/crew.c', 'errand.c', 'plugin.c'], []],
  'cnt': [['implementation.c'], []],
  'cnt-pauses': [['implementation.c', 'pause.c'], ['-DWITH_PAUSES', '-D_GNU_SOURCE', '-O1']],
  'sanitizers': [['../support/sanitizers.c'], []],
  'counters': [['counters.c'], ['-O2']],
  'module': [['module.c'], []],
}
if sanitizer == 'none'
  host_recipes += {
    'cnt-hidden': [['implementation.c'], ['-fvisibility=hidden', '-O0']],
    'module-hidden': [['module.c'], ['-fvisibility=hidden']],
    'cnt-malloc': [['implementation.c'], ['-DWITH_MALLOC', '-DCNT_TLS_INITIAL_EXEC']],
  }
endif
host_parts = {}
foreach name, recipe : host_recipes
  host_parts += {name: static_library('lifecycle-' + name, recipe[0], dependencies: host_deps,
    c_args: (name.startswith('cnt') ? strict_warnings : host_args) + recipe[1])}
endforeach
host_waiter = declare_dependency(sources: 'waiter.c',
  link_args: '-Wl,--wrap=pthread_cond_timedwait')
host_base = [host_parts['support'], host_parts['counters']]
host_module = [host_parts['module'], host_parts['counters']]

# Plug-ins. The first makes its calls to the system through system.c. That is a library, or the
# linker would take the __wrap_pthread_create that libgcc has for split stacks.
host_system = shared_library('lifecycle-system', 'system.c', c_args: host_args,
  dependencies: host_deps, override_options: ['b_lundef=false'])
host_wraps = []
foreach name : ['mmap', 'mmap64', 'munmap', 'pthread_key_create', 'pthread_key_delete',
    'pthread_setspecific', '__register_atfork', 'pthread_create', 'pthread_join', 'pthread_sigmask',
    'sigaction', 'pthread_condattr_init', 'pthread_condattr_destroy', 'pthread_condattr_setclock',
    'pthread_cond_init', 'pthread_cond_destroy', 'sched_getcpu', 'syscall',
    'pthread_cond_timedwait', '__cxa_atexit']
  host_wraps += '-Wl,--wrap=' + name
endforeach
host_plugin_recipes = {'PLUGIN': ['cnt', host_wraps, host_system], 'OTHER_PLUGIN': ['cnt', [], []]}
if sanitizer == 'none'
  host_plugin_recipes += {'INITIAL_EXEC_PLUGIN': ['cnt-malloc', [], []]}
endif
host_plugins = []
foreach name, recipe : host_plugin_recipes
  plugin = shared_module('lifecycle-' + name.to_lower(), link_args: recipe[1], link_with: recipe[2],
    link_whole: host_module + host_parts[recipe[0]], dependencies: host_deps)
  host_plugins += plugin
  host_env += {name: plugin.full_path()}
endforeach
host_test = {'suite': 'lifecycle', 'timeout': 600, 'env': host_env, 'depends': host_plugins}

# Criterion suites. ThreadSanitizer stops a child of fork that starts a thread.
host_suites = {
  'thread-exit': {
    'sources': 'thread_exit.c',
    'link_whole': host_base + host_parts['cnt'],
    'dependencies': host_deps + criterion_dep,
  },
  'threads': {
    'sources': ['cancel.c', 'priority.c'] +
      (sanitizer == 'thread' ? [] : ['fork.c', 'fork_handlers.c', 'fork_quotas.c', 'forking.c']),
    'link_whole': host_base + host_parts['cnt-pauses'],
    'dependencies': host_deps + [criterion_dep, host_waiter],
  },
  'plugins': {
    'sources': ['unload.c', 'faults.c'],
    'link_whole': host_parts['support'],
    'link_with': host_system,
    'dependencies': host_deps + criterion_dep,
  },
}
foreach name, recipe : host_suites
  test('lifecycle-' + name,
    executable('lifecycle-' + name, c_args: host_args, export_dynamic: true, kwargs: recipe),
    kwargs: host_test)
endforeach

host_programs = {}
foreach name : ['process', 'exec', 'last_thread']
  host_programs += {name: executable('lifecycle-' + name.replace('_', '-'), name + '.c',
    c_args: host_args, export_dynamic: true,
    link_whole: host_base + host_parts['cnt'] + host_parts['sanitizers'],
    dependencies: host_deps + (name == 'process' ? [host_waiter] : []))}
endforeach
foreach ending : ['quietly', 'with-every-counter-destroyed', 'with-threads-running',
    'from-another-thread']
  test('lifecycle-exit-' + ending, host_programs['process'], args: ending, kwargs: host_test)
endforeach
test('lifecycle-exec', host_programs['exec'], kwargs: host_test)
# ThreadSanitizer has a thread of its own, which never ends.
if sanitizer != 'thread'
  test('lifecycle-last-thread', host_programs['last_thread'], kwargs: host_test)
  test('lifecycle-last-thread-with-two-copies', host_programs['last_thread'], args: 'OTHER_PLUGIN',
    kwargs: host_test)
endif
# The sanitizers hold locks of their own throughout a fork.
if sanitizer == 'none'
  program = executable('lifecycle-exit-in-fork', 'exit_in_fork.c', c_args: host_args, pie: true,
    link_whole: host_base + host_parts['cnt-pauses'], dependencies: host_deps)
  foreach order : ['fork-first', 'together', 'exit-first']
    test('lifecycle-exit-in-fork-' + order, program, args: order, kwargs: host_test)
  endforeach
endif

# Where cnt is: in the program, in its shared library, or in both.
foreach visibility : sanitizer == 'none' ? ['default', 'hidden'] : ['default']
  suffix = visibility == 'hidden' ? '-hidden' : ''
  copy = [host_parts['cnt' + suffix]]
  foreach place : ['program', 'library', 'both']
    name = 'lifecycle-shared-@0@-in-@1@'.format(visibility, place)
    library = shared_library(name, override_options: ['b_lundef=false'], dependencies: host_deps,
      link_whole: [host_parts['module' + suffix], host_parts['counters']] +
        (place == 'program' ? [] : copy))
    test(name,
      executable(name, 'shared.c', gnu_symbol_visibility: visibility,
        c_args: host_args + ['-DCOPIES=@0@'.format(place == 'both' ? 2 : 1)], link_with: library,
        link_whole: host_base + host_parts['sanitizers'] + (place == 'library' ? [] : copy),
        dependencies: host_deps),
      kwargs: host_test)
  endforeach
endforeach

# The sanitizers have a malloc of their own, and must be told of each switch between fibers.
if sanitizer != 'none'
  subdir_done()
endif

host_allocators = {
  'in-the-program': {'sources': 'counting_malloc.c', 'link_whole': host_base + host_parts['cnt']},
  'under-cnt': {'sources': 'counting_malloc.c', 'link_whole': host_base + host_parts['cnt-malloc']},
  'in-a-library': {
    'link_whole': host_base,
    'link_with': shared_library('lifecycle-malloc', 'counting_malloc.c', dependencies: host_deps,
      c_args: host_args + ['-DCNT_TLS_INITIAL_EXEC', '-O2'], link_whole: host_parts['cnt-malloc'],
      override_options: ['b_lundef=false']),
  },
}
foreach name, recipe : host_allocators
  program = executable('lifecycle-malloc-' + name, 'malloc.c', c_args: host_args + '-O2',
    export_dynamic: true, dependencies: host_deps, kwargs: recipe)
  test('lifecycle-malloc-' + name, program, kwargs: host_test)
  test('lifecycle-malloc-' + name + '-crowded', program, args: 'crowded', kwargs: host_test)
endforeach

# As position-independent code, whose thread-local addresses a compiler is keenest to keep.
foreach name, args : {'safe': ['-DCNT_FIBER_SAFE'], 'striped': []}
  test('lifecycle-fibers-' + name,
    executable('lifecycle-fibers-' + name, 'fibers.c', 'counters.c', 'implementation.c',
      c_args: host_args + args + ['-O2', '-flto', '-fPIC'], link_args: ['-O2', '-flto'],
      link_with: host_parts['support'], dependencies: host_deps),
    kwargs: host_test)
endforeach
