apiVersion: v2
name: nfs-object-gateway
description: An NFS server that turns an S3 bucket into a ReadWriteMany file system
type: application
version: 0.1.0
appVersion: 0.1.0
keywords: [nfs, s3, storage, readwritemany]
