# A sanitizer's runtime makes system calls and starts threads of its own.
if host_machine.system() != 'linux' or sanitizer != 'none'
  subdir_done()
endif

sandbox_deps = [cnt_dep, criterion_dep, dependency('libseccomp')]
sandbox_parts = static_library('sandbox-parts', 'filter.c', 'load.c', kwargs: test_library)
sandbox_test = {
  'env': {'CNT_TEST_TOP': meson.project_source_root()},
  'suite': 'sandbox',
  'timeout': 600,
}

test('sandbox-default',
  executable('sandbox-default', 'calls.c', 'kernel_threads.c', c_args: test_args,
    link_whole: [support_checks, sandbox_parts, cnt_variants['thefts']],
    dependencies: sandbox_deps),
  kwargs: sandbox_test)

# Unoptimised, which compiles sooner and makes the same system calls.
test('sandbox-switch',
  executable('sandbox-switch', 'switch.c', '../support/implementation.c',
    c_args: strict_warnings + ['-D_GNU_SOURCE', '-DFORCE_THEFTS', '-DCNT_SANDBOX'],
    override_options: ['optimization=0'],
    link_whole: [support_checks, sandbox_parts], dependencies: sandbox_deps),
  kwargs: sandbox_test)
