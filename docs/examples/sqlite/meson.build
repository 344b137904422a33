example_sqlite_dep = dependency('sqlite3', required: false)
if example_sqlite_dep.found()
  executable('capped_sql', 'capped_sql.c', dependencies: [example_dep, example_sqlite_dep])
endif
