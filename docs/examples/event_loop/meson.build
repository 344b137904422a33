example_uv_dep = dependency('libuv', required: false)
if example_uv_dep.found()
  executable('echo_server', 'echo_server.c', dependencies: [example_dep, example_uv_dep])
endif
