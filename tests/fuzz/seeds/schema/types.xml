<MetaData>
	<DatabaseMeta>
		<Collection InternalName="IIsConfigObject">
			<Property InternalName="Port" ID="11" Type="int" StartingNumber="-5" EndingNumber="9" DefaultValue="007"/>
			<Property InternalName="Mode" ID="7" Type="string" Choices="fast&#10;a &amp; b
				safe" Pattern="[^&quot;]+" DefaultValue="fast"/>
			<Property InternalName="Wait" ID="13" Type="duration" EndingNumber="7d" DefaultValue=""/>
			<Property InternalName="Hosts" ID="10" Type="json" DefaultValue='["a", 1e999]'/>
		</Collection>
	</DatabaseMeta>
</MetaData>
