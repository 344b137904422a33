# A user's project that fetches cnt. The test puts scan.c beside it.
cmake_minimum_required(VERSION 3.18...3.25)
project(user ${LANGUAGE})

if(FIND_FIRST)
  find_package(cnt CONFIG REQUIRED)
endif()

include(FetchContent)
FetchContent_Declare(cnt GIT_REPOSITORY "${REPOSITORY}" GIT_TAG origin/HEAD SOURCE_SUBDIR .package)
FetchContent_MakeAvailable(cnt)
get_directory_property(fetched DIRECTORY "${cnt_SOURCE_DIR}/.package" DEFINITION cnt_VERSION)
message(STATUS "fetched cnt ${fetched}.")

add_executable(program ${SOURCE})
target_link_libraries(program PRIVATE cnt::cnt)
install(TARGETS program)

add_library(wrapper INTERFACE)
target_link_libraries(wrapper INTERFACE cnt::cnt)
install(TARGETS wrapper EXPORT wrapper)
install(EXPORT wrapper DESTINATION share)
