examples_folder = meson.current_build_dir()
example_args = strict_warnings + ['-DCNT_STRICT']

executable('scan', 'scan.c', dependencies: cnt_dep, c_args: example_args)

example_dep = declare_dependency(dependencies: cnt_dep, compile_args: example_args,
  link_with: static_library('example-cnt', 'common/cnt.c', dependencies: cnt_dep, c_args: example_args))

foreach name : ['tenants', 'unplug', 'relay', 'word_count']
  executable(name, name / name + '.c', dependencies: example_dep)
endforeach

microhttpd_dep = dependency('libmicrohttpd', version: '>=0.9.71', required: false)
if microhttpd_dep.found()
  executable('service', 'service.c', dependencies: [example_dep, microhttpd_dep])
endif

subdir('sqlite')
subdir('heap_cap')
subdir('event_loop')
subdir('prefork')
subdir('lease')
