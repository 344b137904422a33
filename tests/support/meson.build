criterion_dep = declare_dependency(
  dependencies: dependency('criterion'),
  include_directories: include_directories('.'),
  sources: files('sanitizers.c'))
criterion_headers = criterion_dep.partial_dependency(compile_args: true, includes: true)

test_args = strict_warnings + ['-D_GNU_SOURCE'] + (sanitizer == 'none' ? [] : ['-DSANITIZED'])
# The arguments of a library of tests or helpers, which is compiled once for all who link to it.
test_library = {
  'c_args': test_args,
  'cpp_args': test_args,
  'dependencies': [cnt_dep, criterion_headers],
  'build_by_default': false,
}

support_checks = static_library('support-checks', 'check.c', 'crew.c', kwargs: test_library)
support_limiter = static_library('support-limiter', 'limiter.c', kwargs: test_library)
support_models = static_library('support-models', 'linearizable.c', 'model.c', kwargs: test_library)
support_puppet = static_library('support-puppet', 'puppet.c', kwargs: test_library)
if host_machine.system() == 'linux'
  support_workers = static_library('support-workers', 'workers.c', kwargs: test_library)
endif

# The variants of the implementation, each with the probes of probes.h.
cnt_variants = {}
stepped_args = ['-include', meson.current_source_dir() / 'steps.h']
foreach variant, flags : {
  'default': [],
  'thefts': ['-DFORCE_THEFTS'],
  'debug': ['-DFORCE_THEFTS', '-DCNT_DEBUG', '-DCOUNT_MEMORY'],
  'counted': ['-DCOUNT_MEMORY'],
  'no-barrier': ['-DFORCE_THEFTS', '-DCNT_NO_BARRIER'],
  'stepped': stepped_args,
  'stepped-no-barrier': stepped_args + ['-DCNT_NO_BARRIER'],
}
  cnt_variants += {variant: static_library('cnt-' + variant, 'implementation.c',
    c_args: strict_warnings + flags, dependencies: cnt_dep, build_by_default: false)}
endforeach

if sanitizer == 'thread'
  test('race-canary', find_program('canary.sh'),
    args: executable('canary', 'canary.c', c_args: test_args, link_whole: support_checks,
      dependencies: [cnt_dep, criterion_dep]),
    suite: 'support', timeout: 300)
endif
