prefork_built = host_machine.system() == 'linux' and microhttpd_dep.found()
if prefork_built
  prefork = executable('prefork', 'prefork.c', dependencies: [example_dep, microhttpd_dep])
endif
