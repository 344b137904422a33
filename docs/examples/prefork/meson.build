if host_machine.system() == 'linux'
  prefork = executable('prefork', 'prefork.c', dependencies: example_dep)
endif
