<MetaData><DatabaseMeta InternalName="METABASE">
<Collection InternalName="IIsConfigObject">
<Property InternalName="Wait" ID="7" Type="duration"/>
</Collection>
<Scope Location="/apps/shop"><!-- mine -->
<Definition Name="db.timeout" Type="duration" Min="1s" Max="1h30m" Flat="TRUE"/>
<Definition Name="hosts" Type="list" Enum="a b|c\|d" Default="a b"/>
<Definition Name="level" Type="string" Pattern="[a-z]+" Description="é &amp;&#10;"/>
<Definition Name="LEVEL" Type="float" Default="0.25"/>
<Definition Name="location" Type="json"/><Definition Name="on" Type="bool"/>
<Definition Name="path" Type="size"/><Definition Name="port" Type="int" Max="65535"/>
<Definition Name="token" Type="string" Attributes="INHERIT | SECURE"/>
</Scope>
<Scope Location="/apps/blog"><Definition Name="n" Type="int"/><Definition Name="N" Type="int"/></Scope>
</DatabaseMeta></MetaData>
