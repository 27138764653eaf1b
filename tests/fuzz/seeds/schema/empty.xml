<MetaData><DatabaseMeta><Collection InternalName='IIsConfigObject'/></DatabaseMeta></MetaData>
