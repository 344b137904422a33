redis_server = find_program('redis-server', required: false)
if not hiredis_dep.found() or not redis_server.found()
  warning('The tests of the lease are left out: hiredis or redis-server is missing.')
  subdir_done()
endif

# In this copy of the part, time and the network go through world.c.
lease_seams = []
foreach name : ['clock_gettime', 'pthread_cond_timedwait', 'pthread_cond_broadcast',
                'redisConnectWithTimeout', 'redisCommandArgv']
  lease_seams += '-D@0@=world_@0@'.format(name)
endforeach

lease_machine = executable('lease-machine', 'machine.c', 'world.c',
  link_with: static_library('lease-in-world', lease_sources, c_args: lease_seams,
    dependencies: [example_dep, hiredis_dep]),
  dependencies: [example_dep, hiredis_dep])

foreach name : ['protocol', 'turns', 'throttle']
  test('example-lease-' + name, find_program('python3'),
    args: ['-B', '-m', 'unittest', '-v', 'test_' + name],
    env: {
      'PYTHONPATH': meson.current_source_dir() / '..',
      'MACHINE': lease_machine.full_path(),
      'THROTTLE': throttle.full_path(),
      'REDIS_SERVER': redis_server.full_path(),
    },
    depends: [lease_machine, throttle],
    workdir: meson.current_source_dir(), suite: 'examples', timeout: 900)
endforeach
