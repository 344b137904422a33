# It needs glibc's loader, and a sanitizer brings a malloc of its own.
heap_cap_built = (host_machine.system() == 'linux' and get_option('b_sanitize') == 'none'
  and meson.get_compiler('c').has_function('gnu_get_libc_version'))
if heap_cap_built
  shared_module('heap_cap', 'heap_cap.c', name_prefix: '', c_args: example_args + ['-fexceptions'],
    link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'exports.map',
    link_depends: 'exports.map', dependencies: [cnt_dep, dependency('dl')])
endif
