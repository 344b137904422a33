# The programs of test_heap_cap_allocators.py, which finds them in HEAP_USERS.
heap_args = strict_warnings + ['-fno-builtin']
example_env += {'HEAP_USERS': meson.current_build_dir()}
example_programs += [
  executable('operators', 'operators.cpp', cpp_args: heap_args),
  executable('replaced', 'replaced.cpp', cpp_args: heap_args),
  shared_module('operators', 'operators.cpp', name_prefix: '', cpp_args: heap_args),
  shared_module('operators-static', 'operators.cpp', name_prefix: '', cpp_args: heap_args,
    link_args: '-static-libstdc++'),
  executable('plugin_host', 'plugin_host.c', c_args: heap_args, dependencies: dependency('dl')),
]

# These are linked to the allocator, and call it through its own header.
foreach name, package : {'jemalloc': 'jemalloc', 'tcmalloc': 'libtcmalloc_minimal'}
  allocator_dep = dependency(package, required: false, include_type: 'system')
  if allocator_dep.found()
    example_programs += executable(name, name + '.cpp', cpp_args: heap_args,
      dependencies: allocator_dep)
  else
    warning('A test of heap_cap is left out: @0@ is missing.'.format(name))
  endif
endforeach
