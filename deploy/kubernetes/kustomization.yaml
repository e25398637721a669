apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [service.yaml, cluster.yaml]
images:
  - name: pathprice
    newName: pathprice  # where you pushed the GPU image
    newTag: 0.1.0
