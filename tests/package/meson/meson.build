# A user's project. The test puts scan.c beside it.
project('user', 'c', default_options: ['c_std=c11'])

executable('scan', 'scan.c', dependencies: dependency('cnt', version: '>=0.1'), install: true)
