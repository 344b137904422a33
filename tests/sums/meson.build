test('sums-default',
  executable('sums-default', 'eventual.c', 'local.c', 'sloppy.c', 'striped.c', 'sums.c',
    c_args: test_args,
    link_whole: [support_checks, cnt_variants['default']], dependencies: [cnt_dep, criterion_dep]),
  suite: 'sums', timeout: 900)

# The rest is cnt_striped between processes and in plug-ins.
if host_machine.system() != 'linux'
  subdir_done()
endif

sums_shared = executable('sums-shared', 'shared_striped.c', c_args: test_args, export_dynamic: true,
  link_args: '-Wl,-z,now', # or each worker looks up its symbols again
  link_whole: [support_checks, support_workers, cnt_variants['debug']],
  dependencies: [cnt_dep, criterion_dep, dependency('dl')])
sums_plugin = shared_module('sums-plugin', 'plugin.c',
  c_args: strict_warnings, dependencies: cnt_dep)
foreach suffix, tunables : {'': {}, '-without-rseq': {'GLIBC_TUNABLES': 'glibc.pthread.rseq=0'}}
  test('sums-shared' + suffix, sums_shared,
    env: tunables + {'CNT_TEST_PLUGIN': sums_plugin.full_path()},
    depends: sums_plugin, suite: 'sums', timeout: 900)
endforeach

if sanitizer == 'none' and host_machine.cpu_family() == 'x86_64' and meson.get_compiler(
    'c').has_function('gnu_get_libc_version', args: '-static')
  test('sums-static-host',
    # The linker warns of any dlopen in a static program.
    executable('sums-static-host', 'static_host.c', c_args: strict_warnings,
      link_args: '-static', override_options: ['werror=false'], dependencies: cnt_dep),
    args: shared_module('sums-whole-plugin', 'plugin.c',
      c_args: strict_warnings + ['-DCNT_IMPLEMENTATION', '-O0'], dependencies: cnt_dep),
    suite: 'sums')
endif
