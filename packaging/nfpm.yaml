# make deb sets the variables, and fills the tree with packaging/install.
name: pdfs
version: ${VERSION}
version_schema: none
arch: ${GOARCH}
section: admin
priority: optional
maintainer: The pdfs project
description: |-
  filesystem over many disks that finds any file in one round of reads
  pdfs is a FUSE filesystem for mail and HTTP servers that fetch small files at
  random. Everything is checksummed, and a chosen number of disks may fail.
recommends:
  - fuse3
contents:
  - src: ../bin/deb/usr
    dst: /usr
    type: tree
