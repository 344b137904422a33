# A user's project. The test puts scan.c beside it.
cmake_minimum_required(VERSION 3.19)
project(user C)

find_package(cnt ${WANTED} CONFIG REQUIRED)
find_package(cnt CONFIG REQUIRED) # as another part of a large project would

add_executable(scan scan.c)
target_link_libraries(scan PRIVATE cnt::cnt)
