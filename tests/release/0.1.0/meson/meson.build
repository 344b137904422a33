# A user's project, which sets each option and takes the dependency in both ways.
project('user', 'c')

cnt = subproject('cnt', version: '>=0.1',
  default_options: ['tests=false', 'examples=false', 'benchmarks=false'])

foreach way : [cnt.get_variable('cnt_dep'), dependency('cnt', version: '>=0.1')]
  assert(way.version().version_compare('>=0.1'))
endforeach
