hiredis_dep = dependency('hiredis', required: false, include_type: 'system')
lease_sources = files('lease.c', 'ledger.c')
if hiredis_dep.found()
  throttle = executable('throttle', 'throttle.c', lease_sources,
    dependencies: [example_dep, hiredis_dep])
endif
