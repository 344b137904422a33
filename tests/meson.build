criterion_dep = declare_dependency(
  dependencies: dependency('criterion'),
  include_directories: include_directories('support'),
  sources: files('support/sanitizers.c'))
sanitizer = get_option('b_sanitize')

subdir('unit')
subdir('examples')
subdir('quota')
subdir('storage')
subdir('metrics')
subdir('processes')
subdir('programs')
subdir('lease')
subdir('hosts')
subdir('model')
